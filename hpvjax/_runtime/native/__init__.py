"""The native back end: a JAX function of one draw, compiled to run many draws at once on a CPU.

A processor's vector registers hold several numbers side by side, in `lanes`. Here each lane holds
one draw, so every operation fills its register however small the model's arrays are. Operations on
arrays of one shape share one loop, so that their intermediate results never leave the registers.

The back end knows nothing about HPV. It reads the program that JAX traces, the jaxpr, so it runs
the same equations as JAX does. The stages are:

    translation    the jaxpr becomes statements on `views`; `arranging` and `reducing` hold rules
    scheduling     unused statements are dropped, and the rest are gathered into nests of loops
    memory         each array that must be stored gets an address
    assembly       the nests are written in LLVM's language, with the operations of `arithmetic`
    machine        llvmlite compiles that text, and optimises the nests that `effort` picks
    routine        goes through those stages, and only once for a function marked by `sharing`
    function       the result is called on NumPy arrays
"""
