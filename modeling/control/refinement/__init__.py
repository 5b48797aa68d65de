"""The steps `refine` and `locate-switches`: meshes that follow the errors and the jumps of the controls."""
