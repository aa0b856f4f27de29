"""The expression tree, its calculus, the parser and the bridge to SymPy."""
