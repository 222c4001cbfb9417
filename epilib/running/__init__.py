"""Running notebooks: check the parameters, execute in a kernel, and keep the results."""
