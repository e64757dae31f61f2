"""What the papermill notebooks and the explorer need: their parameters, reports and widgets."""
