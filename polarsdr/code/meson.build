kernels += {'code/recovery': for_each_isa}
