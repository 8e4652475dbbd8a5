"""The SymPy expressions that users get, which stay accurate on every route to a number.

SymPy evaluates an integral with no regard to its breakpoints or scale, gives up on a sum that
cancels by over 100 digits, and rounds at every step once ``subs`` has put a float in. It reports
none of that, and knows no model's conditions. So each integral in a result, and its top node,
belong to subclasses of their SymPy classes that hand evaluation to the model or to ``numeric``.
They are equal to the plain nodes, and print as those.

The top node carries an ``ExactForm``: the formula before any rounding, exact values for the symbols
that were substituted, and the *answer expression*, which says what was asked of which model.
"""
