"""The labelled layer: checked input in, xarray out."""
