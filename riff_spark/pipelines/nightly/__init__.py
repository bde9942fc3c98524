"""One night: watch the champion, learn a challenger, and promote it if it is better."""
