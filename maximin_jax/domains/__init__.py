"""From a user's description of a region to the search space that optimisers see."""
