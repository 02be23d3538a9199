"""The semilocal functional on a grid."""
