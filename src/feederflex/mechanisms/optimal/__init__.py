"""The yardstick: a central plan with perfect foresight."""
