from epilib.methods.defaults import choose_parameter, choose_range
from epilib.methods.time_spans import choose_times
