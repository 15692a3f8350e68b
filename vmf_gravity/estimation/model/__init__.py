"""The default model. docs/model.md gives its equations."""
