"""Template matching: the search that the published methods share."""
