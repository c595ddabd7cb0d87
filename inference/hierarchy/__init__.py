"""Model-based hierarchical clustering and (re)fractionation (Tantrum, Murua and Stuetzle, 2004)."""
