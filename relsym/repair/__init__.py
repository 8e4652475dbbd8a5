"""Repair and dependence: state processes, and the systems whose units affect one another.

``process`` defines the state process; ``plant``, ``repairable`` and ``markov_chain`` are its public
kinds. A ``Repairable`` gets its repairable ``components`` in ``assignment``, and is split into
independent parts in ``decomposition``. A part that needs a Markov chain is described in
``state_spaces``, and ``chain_generator`` lists its states. That is also where crews are assigned,
and so where a new queue discipline goes. The package ``markov`` solves the chain.
"""
