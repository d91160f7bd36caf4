"""From sketches and an expression to an estimate with an interval."""
