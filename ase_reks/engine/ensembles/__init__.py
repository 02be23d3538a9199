"""The methods: small functions of the microstates' energies. They know nothing of integrals or orbitals."""
