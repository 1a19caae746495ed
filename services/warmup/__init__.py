"""How samplers are put together and tuned, for any language. The kernels hold none of it."""
