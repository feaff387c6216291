"""Reading QuantLib's dates, curves and smiles."""
