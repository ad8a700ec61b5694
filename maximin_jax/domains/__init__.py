"""What users describe: variables, constraints, polygons, learned domains, problem files."""
