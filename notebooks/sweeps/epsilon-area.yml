# The two valleys of the epsilon sweep, by the area method.
mixer: double_gyre
vary:
  epsilon: [
    0.2, 0.225, 0.25, 0.275, 0.3, 0.325, 0.35, 0.375, 0.4, 0.425, 0.45, 0.475, 0.5, 0.525, 0.55,
    0.575, 0.6, 0.625, 0.65, 0.675, 0.7, 0.725, 0.75, 0.775, 0.8, 0.825, 0.85, 0.875, 0.9
  ]
fixed: {alpha: 0.5, beta: 0.5}
box_size: 1/128
method: area
output: results/book/epsilon-area
