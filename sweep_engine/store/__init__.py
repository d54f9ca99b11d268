"""Results to and from zarr. docs/store.md describes the format."""
