from epilib.plot.labels import PALETTE, colours, literal
from epilib.plot.style import subplots
