"""How closely each method follows a change of behaviour whose true probabilities are known."""
