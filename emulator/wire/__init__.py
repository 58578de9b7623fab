"""What crosses a link: messages, frames, datagrams and their encryption."""
