from epilib.methods.runs.ensemble import with_draw
