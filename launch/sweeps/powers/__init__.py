"""Powers that were computed elsewhere, as an entry of a comparison."""
