"""The steps that every filter shares, each as a plain PyTensor graph and as compiled loops.

Tables are laid out (row, time), so that passes over time vectorise.

Notation, here and in `filters` and `process`:

- `x_bar` is the gradient with respect to x, and has x's shape. It is the gradient of whatever one
  number is finally wanted, usually the log posterior. An *adjoint* takes the `_bar` of a kernel's
  result, and gives those of its inputs by the chain rule, last step first (reverse mode):
  y = f(x) contributes ``x_bar += y_bar * df/dx``.
- `e` is a residual and `h` its variance. A variance equation carries a *state*: h itself, or a
  function of it such as log h.
- An *emission* is one set of equations for y_t: a regime's own, or a mixture component's.
- The variance equation and the log density are each a `Formula`, which reads all its arguments
  from one short vector. `value` evaluates it, and `slopes` writes its derivative in each argument.
  Argument 0 only says which law applies, so sums of derivatives start at 1.
- `v` is the step's vector of arguments, and `pdf_args` the log density's: its constants, e and h.
  `d_step` and `d_pdf` are their `slopes`. `by_x` is a running sum that ends up in x_bar.
- A `transition` with three axes varies over time; see `chain`. numba compiles the two cases apart,
  so ``transition.ndim == 3`` costs nothing.
- `top` is the greatest of some log densities, taken off before exp so that they do not underflow.
"""
