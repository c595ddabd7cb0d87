"""Plant slips in the kernels, one at a time, and see whether `zoo.validate` catches each."""
