"""What a book's Turbos are, before any mesh or price.

rows      the terms that differ from Turbo to Turbo, as arrays
group     the rows that share all their other terms, and the moment at which they are priced
cohort    a group's dates and rules with their timeline, as the solver takes them
stages    that timeline as the steps of an induction
axes      the five numbers that tell a cohort's rows apart
windows   the days whose unwind windows are alike
"""
