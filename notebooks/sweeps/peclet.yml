# The standard double gyre against molecular diffusivity, on two grids.
mixer: double_gyre
vary:
  diffusivity: [0.01, 0.002, 0.0004, 0.00008, 0.000016]
  box_size: [1/64, 1/128]
method: area
output: results/book/peclet
