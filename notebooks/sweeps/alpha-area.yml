# The valley and the peak of the alpha sweep, by the area method.
mixer: double_gyre
vary:
  alpha: [0.5, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5]
fixed: {epsilon: 0.25, beta: 0.5}
box_size: 1/128
samples: 36
method: area
output: results/book/alpha-area
