"""How drivers reach a multi-state calculator: its optional methods, and the settings that decide a result."""
