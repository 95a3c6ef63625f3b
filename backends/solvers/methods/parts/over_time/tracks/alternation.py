def alternation(first, second, times):
    return None
