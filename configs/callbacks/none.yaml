# Add Lightning callbacks as +callbacks.NAME._target_=CLASS, with the class's arguments beside it.
{}
