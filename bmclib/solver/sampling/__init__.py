"""Many paths: how they are walked, shared among workers, and reduced to a mean and its error.

A `Walker` is a model with a random key, and walks one batch of paths through the kernel on a
`TimeGrid`. A path's noise follows from the key and the path's number alone, and `streams` hands
out the numbers. So a run can be cut into chunks that depend only on the request, a `WorkerPool`
can walk them in any order, and their `Moments`, merged in order, have the same bits for any
workers. `average` does all that for the methods that start from given points, and `launch` starts
the particles of the forward method. `request` reads the arguments that the methods share.
`default_step` judges the bias of a step that the user left open.
"""
