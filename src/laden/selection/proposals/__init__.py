"""The proposals. Each looks at a `Branch`, and adds the candidates that it has reason to try."""
