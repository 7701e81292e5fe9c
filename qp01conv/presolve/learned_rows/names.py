"""What the learned rows are called. Importing this loads none of the code that learns them."""

LEARNED = "qp_learned"  # how the names of the new rows begin
