"""One reader for each geometry format. It uses what the file says, or notes what it leaves out."""
