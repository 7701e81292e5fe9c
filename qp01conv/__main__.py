from qp01conv.cli import main

if __name__ == "__main__":
    main(prog_name="qp01conv")
