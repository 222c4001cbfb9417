from epilib.methods.uncertainty import scenarios
