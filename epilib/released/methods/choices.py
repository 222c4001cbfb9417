from epilib.methods.defaults import choose_parameter, choose_range, choose_times
