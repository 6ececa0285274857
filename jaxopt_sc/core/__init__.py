"""Problems, variables, results and errors. Imports nothing else of ours."""
