"""qp01conv inside other tools, with one module or folder for each."""
