"""Decide what each cell does in the long run.

Compiled *legs* of integration (`leg`) alternate with tests in NumPy (`rest`, `cycles`,
`irregular`), and `classify` drops each cell as soon as one test is certain. Every threshold is
relative, to the states' own sizes or to the motion's own pace. Cells lie along the last axis.
"""
