"""Look after a store: who holds it, how far it is, what is damaged or unused."""
