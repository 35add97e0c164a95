"""The network engine: individual women and men, and the partnerships between them.

It follows HPV-ADVISE (Brisson et al.). All arrays have fixed shapes, so that a year compiles to one
function. A simulated year runs in this order:

1. Vaccination, on 1 January (`doses`).
2. Two half-years (`year`). Each has several time steps, and then one round of the clinic.
    - In a step, new partnerships form (`pairing`). Then stable partners infect each other, some
      couples separate, and infections progress or clear (`infection`).
    - In the clinic, cancers start and advance, and women are screened and treated (`clinic`).
    - After the first half-year, people are counted (`census`).
3. Deaths, hysterectomies, ageing and the entry of 10-year-olds (`ageing`).

Start reading at `state` (the people), `rates` (what moves them) and `year`. `model` says what a
model must supply, and `runs` is what the rest of the package calls.
"""
