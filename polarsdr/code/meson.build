kernels += {}
