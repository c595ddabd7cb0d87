"""From the tables that users pass to checked matrices, labels and tensors."""
