"""Pure JAX functions of one series.

Axis 0 is lag or time. Every kernel broadcasts over further, trailing axes (written ``...`` in
shapes), which is how the engine runs many series as the lanes of a SIMD register.

Polynomials hold their leading 1: the model is ``ar(B) y = ma(B) e`` with
``ar = (1, -ar1, -ar2, ...)`` and ``ma = (1, ma1, ma2, ...)``. Innovations have unit variance.
"""
