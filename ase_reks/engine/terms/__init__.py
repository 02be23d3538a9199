"""The parts of the energy. Each serves any table of microstates."""
