"""One module for each basis in `catalogue.BasisName`.

A module has one function, `family`. It is given the orthonormal polynomials of a variable's law,
and returns the basis for that variable, up to the same degree. A decision counts as uniform on
[-1, 1].
"""
