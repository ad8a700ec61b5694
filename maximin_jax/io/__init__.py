"""Tables, problem files and versioned archives."""
