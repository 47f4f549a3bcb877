kernels += {'link/repair': for_each_isa}
