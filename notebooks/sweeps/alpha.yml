# The double gyre against the strength of its gyres.
mixer: double_gyre
vary:
  alpha: [
    0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 2.75, 3, 3.25, 3.5, 3.75, 4, 4.25, 4.5,
    4.75, 5, 5.25, 5.5, 5.75, 6
  ]
fixed: {epsilon: 0.25, beta: 0.5}
box_size: 1/128
samples: 100
output: results/book/alpha
