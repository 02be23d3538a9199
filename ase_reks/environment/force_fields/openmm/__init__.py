"""Force fields through OpenMM, which is imported only when one is made. Its units are nm and kJ/mol."""
