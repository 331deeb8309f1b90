%% The twin of banking.at.
-module(banking).
-export([main/0]).

-define(DEFAULT_SIZE, 500).

-spec main() -> no_return().
main() ->
    Size =
        case init:get_plain_arguments() of
            [] -> ?DEFAULT_SIZE;
            [Argument] -> list_to_integer(Argument)
        end,
    io:format("size ~b: ~b~n", [Size, run(Size)]),
    halt().

-define(ACCOUNTS, 1000).
-define(AT_ONCE, 500).

-spec run(pos_integer()) -> integer().
run(Size) ->
    Accounts = list_to_tuple([spawn_link(fun() -> account(0) end) || _ <- lists:seq(1, ?ACCOUNTS)]),
    [start(Accounts, Number) || Number <- lists:seq(1, ?AT_ONCE)],
    Total = teller(Accounts, Size * 1000, ?AT_ONCE, 0, 0),
    Total = Size * 4500.

-spec start(tuple(), integer()) -> term().
start(Accounts, Number) ->
    Payee = element((Number * 13 + 1) rem ?ACCOUNTS + 1, Accounts),
    element(Number * 7 rem ?ACCOUNTS + 1, Accounts) ! {transfer, Number rem 10, Payee, self()}.

-spec teller(tuple(), integer(), integer(), integer(), integer()) -> integer().
teller(_, Transfers, _, Transfers, Total) ->
    Total;
teller(Accounts, Transfers, Started, Confirmed, Total) ->
    receive
        {confirm, Amount} when Started < Transfers ->
            start(Accounts, Started + 1),
            teller(Accounts, Transfers, Started + 1, Confirmed + 1, Total + Amount);
        {confirm, Amount} ->
            teller(Accounts, Transfers, Started, Confirmed + 1, Total + Amount)
    end.

-spec account(integer()) -> no_return().
account(Balance) ->
    receive
        {transfer, Amount, Payee, Teller} ->
            Payee ! {deposit, Amount, self(), Teller},
            account(Balance - Amount);
        {deposit, Amount, Payer, Teller} ->
            Payer ! {paid, Amount, Teller},
            account(Balance + Amount);
        {paid, Amount, Teller} ->
            Teller ! {confirm, Amount},
            account(Balance)
    end.
